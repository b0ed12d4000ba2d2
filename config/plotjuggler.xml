<?xml version="1.0" encoding="UTF-8"?>
<!-- A PlotJuggler layout with a tab per kind of plant. -->
<root>
 <tabbed_widget name="Main Window" parent="main_window">
  <Tab tab_name="wing rock" containers="1">
   <Container>
    <DockSplitter orientation="-" count="3" sizes="0.333;0.333;0.334">
     <DockArea name="state">
      <plot mode="TimeSeries" style="Lines" flip_x="false" flip_y="false">
       <range left="0" right="30" bottom="-1" top="1"/>
       <limitY/>
       <curve name="/rgpssm/state/roll/position" color="#1f77b4"/>
       <curve name="/rgpssm/state/roll_rate/position" color="#d62728"/>
      </plot>
     </DockArea>
     <DockArea name="learned, and its deviation">
      <plot mode="TimeSeries" style="Lines" flip_x="false" flip_y="false">
       <range left="0" right="30" bottom="-1" top="1"/>
       <limitY/>
       <curve name="/rgpssm/learned/delta/position" color="#1f77b4"/>
       <curve name="/rgpssm/learned/delta_std/position" color="#d62728"/>
      </plot>
     </DockArea>
     <DockArea name="innovation, and its usual size">
      <plot mode="TimeSeries" style="Lines" flip_x="false" flip_y="false">
       <range left="0" right="30" bottom="-1" top="1"/>
       <limitY/>
       <curve name="/rgpssm/innovation/roll/position" color="#1f77b4"/>
       <curve name="/rgpssm/innovation/roll_std/position" color="#d62728"/>
      </plot>
     </DockArea>
    </DockSplitter>
   </Container>
  </Tab>
  <Tab tab_name="speed" containers="1">
   <Container>
    <DockSplitter orientation="-" count="3" sizes="0.333;0.333;0.334">
     <DockArea name="state">
      <plot mode="TimeSeries" style="Lines" flip_x="false" flip_y="false">
       <range left="0" right="30" bottom="-1" top="1"/>
       <limitY/>
       <curve name="/rgpssm/state/speed/position" color="#1f77b4"/>
      </plot>
     </DockArea>
     <DockArea name="learned, and its deviation">
      <plot mode="TimeSeries" style="Lines" flip_x="false" flip_y="false">
       <range left="0" right="30" bottom="-1" top="1"/>
       <limitY/>
       <curve name="/rgpssm/learned/acceleration/position" color="#1f77b4"/>
       <curve name="/rgpssm/learned/acceleration_std/position" color="#d62728"/>
      </plot>
     </DockArea>
     <DockArea name="innovation, and its usual size">
      <plot mode="TimeSeries" style="Lines" flip_x="false" flip_y="false">
       <range left="0" right="30" bottom="-1" top="1"/>
       <limitY/>
       <curve name="/rgpssm/innovation/speed/position" color="#1f77b4"/>
       <curve name="/rgpssm/innovation/speed_std/position" color="#d62728"/>
      </plot>
     </DockArea>
    </DockSplitter>
   </Container>
  </Tab>
  <Tab tab_name="yaw rate" containers="1">
   <Container>
    <DockSplitter orientation="-" count="3" sizes="0.333;0.333;0.334">
     <DockArea name="state">
      <plot mode="TimeSeries" style="Lines" flip_x="false" flip_y="false">
       <range left="0" right="30" bottom="-1" top="1"/>
       <limitY/>
       <curve name="/rgpssm/state/yaw_rate/position" color="#1f77b4"/>
      </plot>
     </DockArea>
     <DockArea name="learned, and its deviation">
      <plot mode="TimeSeries" style="Lines" flip_x="false" flip_y="false">
       <range left="0" right="30" bottom="-1" top="1"/>
       <limitY/>
       <curve name="/rgpssm/learned/yaw_acceleration/position" color="#1f77b4"/>
       <curve name="/rgpssm/learned/yaw_acceleration_std/position" color="#d62728"/>
      </plot>
     </DockArea>
     <DockArea name="innovation, and its usual size">
      <plot mode="TimeSeries" style="Lines" flip_x="false" flip_y="false">
       <range left="0" right="30" bottom="-1" top="1"/>
       <limitY/>
       <curve name="/rgpssm/innovation/yaw_rate/position" color="#1f77b4"/>
       <curve name="/rgpssm/innovation/yaw_rate_std/position" color="#d62728"/>
      </plot>
     </DockArea>
    </DockSplitter>
   </Container>
  </Tab>
  <Tab tab_name="multirotor" containers="1">
   <Container>
    <DockSplitter orientation="-" count="3" sizes="0.333;0.333;0.334">
     <DockArea name="state">
      <plot mode="TimeSeries" style="Lines" flip_x="false" flip_y="false">
       <range left="0" right="30" bottom="-1" top="1"/>
       <limitY/>
       <curve name="/rgpssm/state/pz/position" color="#1f77b4"/>
       <curve name="/rgpssm/state/vz/position" color="#d62728"/>
      </plot>
     </DockArea>
     <DockArea name="learned, and its deviation">
      <plot mode="TimeSeries" style="Lines" flip_x="false" flip_y="false">
       <range left="0" right="30" bottom="-1" top="1"/>
       <limitY/>
       <curve name="/rgpssm/learned/az/position" color="#1f77b4"/>
       <curve name="/rgpssm/learned/az_std/position" color="#d62728"/>
      </plot>
     </DockArea>
     <DockArea name="innovation, and its usual size">
      <plot mode="TimeSeries" style="Lines" flip_x="false" flip_y="false">
       <range left="0" right="30" bottom="-1" top="1"/>
       <limitY/>
       <curve name="/rgpssm/innovation/pz/position" color="#1f77b4"/>
       <curve name="/rgpssm/innovation/pz_std/position" color="#d62728"/>
      </plot>
     </DockArea>
    </DockSplitter>
   </Container>
  </Tab>
  <currentTabIndex index="0"/>
 </tabbed_widget>
 <use_relative_time_offset enabled="1"/>
</root>

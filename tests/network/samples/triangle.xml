<network xmlns="http://sndlib.zib.de/network"><networkStructure>
<nodes coordinatesType="pixel">
<node id="1"><coordinates><x>1.5</x><y>2</y></coordinates></node>
<node id="2"><coordinates><x>3</x><y>2</y></coordinates></node>
<node id="3"><coordinates><x>1</x><y>4</y></coordinates></node>
</nodes><links>
<link><source>1</source><target>2</target><routingCost>5</routingCost>
<preInstalledModule><capacity>10</capacity></preInstalledModule></link>
<link><source>2</source><target>3</target><routingCost>7</routingCost></link>
<link><source>1</source><target>3</target><routingCost>9</routingCost></link>
</links></networkStructure></network>
